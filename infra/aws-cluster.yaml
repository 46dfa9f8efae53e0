# ray up infra/aws-cluster.yaml, then ray dashboard infra/aws-cluster.yaml, then ray job submit.
# The instance profile gives every node its access to the bucket, so no key is needed; the head's
# also needs the rights to start and stop instances. `ray up` makes the token and ships it.
cluster_name: iqa-factory
max_workers: 16
idle_timeout_minutes: 3

provider:
  type: aws
  region: us-east-1
  cache_stopped_nodes: false

auth:
  ssh_user: ubuntu

docker:
  image: YOUR-REGISTRY/iqa-factory:cpu
  container_name: iqa-factory

head_node_type: head
available_node_types:
  head:
    resources: {CPU: 0}
    node_config:
      InstanceType: m7a.xlarge
      # Ubuntu with Docker, the NVIDIA container toolkit, and a driver of 580 or later, such as
      # AWS's Deep Learning Base GPU AMI. Ray's own choice is too old for torch.
      ImageId: &image YOUR-AMI
      IamInstanceProfile: &profile
        Name: YOUR-INSTANCE-PROFILE
      BlockDeviceMappings: &disk
        - DeviceName: /dev/sda1
          Ebs: {VolumeSize: 150, VolumeType: gp3}
  cpu:
    min_workers: 0
    max_workers: 16
    resources: {}
    node_config:
      InstanceType: c7a.8xlarge
      ImageId: *image
      InstanceMarketOptions: {MarketType: spot}
      IamInstanceProfile: *profile
      BlockDeviceMappings: *disk
  gpu:
    min_workers: 0
    max_workers: 0  # raise it to use GPUs
    resources: {}
    docker:
      worker_image: YOUR-REGISTRY/iqa-factory:cuda
    node_config:
      InstanceType: g6.4xlarge
      ImageId: *image
      InstanceMarketOptions: {MarketType: spot}
      IamInstanceProfile: *profile
      BlockDeviceMappings: *disk

setup_commands: []  # the image holds everything, with boto3 for the head
head_setup_commands: []
worker_setup_commands: []
